"""Commands for working on bigvar itself."""
