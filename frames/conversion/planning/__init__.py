"""From two references and a place to a pipeline. Every refusal of a whole job is made here."""
