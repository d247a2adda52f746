"""Importance sampling over bins of capacity and demand, fitted to Gibbs chains (Almeida 2020, chapter 5)."""
