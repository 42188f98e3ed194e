"""Revision and rating of discharges in hindsight."""
