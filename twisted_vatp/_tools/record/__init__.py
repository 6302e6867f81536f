"""``vatp record``: a proxy that writes a history, and what is said about that history."""
