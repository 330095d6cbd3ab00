"""The built-in studies: YAML files, and modules that declare studies at their top level."""
