"""What is being decided: release plans, control problems and feedback laws."""
