"""Elastic and acoustic waves."""
