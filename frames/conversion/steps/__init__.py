"""The steps that a transformation is made of. `step.Step` says what each must offer."""
