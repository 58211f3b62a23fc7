"""The bundled examples, which `globalopt init` copies."""
