"""One folder for each kind of case file. Each fills the table, or makes its own network."""
