"""The bundled dialects. Each module's ``dialect`` is public; nothing else here is."""
