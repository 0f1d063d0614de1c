"""The HTTP interface: thin routers, one file a resource."""
