"""The station files that come with labrb."""
