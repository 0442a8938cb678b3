"""Fixtures for tests in any folder."""

from clusters import shared, site

__all__ = ["shared", "site"]
