"""CSV and YAML tables, however they were saved."""
