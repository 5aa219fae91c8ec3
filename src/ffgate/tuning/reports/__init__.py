"""Results for people: tables for the terminal, and an HTML report for each command."""
