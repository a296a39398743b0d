"""Users' files: reading them as people save them, and writing without harm."""
