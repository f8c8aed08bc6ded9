"""Planning a measurement: what each instrument would tell about a model."""
