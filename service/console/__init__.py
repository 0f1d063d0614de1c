"""The web console and the printable report: server-rendered pages over the same conduct code as the API."""
