"""DynAdjust's stations and measurements."""
