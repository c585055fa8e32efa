"""Product forms: open and closed networks, shared servers, and a queue beside a stock or its servers."""
