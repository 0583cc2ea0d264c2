"""What people read, in English, Ukrainian and Russian."""
