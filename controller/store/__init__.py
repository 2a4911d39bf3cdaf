"""SQL storage: tables, transactions and the journal."""
