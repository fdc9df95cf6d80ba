"""What is reduced, and to what end: terms, the domain and the error measure."""
