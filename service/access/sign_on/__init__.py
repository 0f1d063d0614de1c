"""Sign-on by OpenID Connect. `provider` and `id_tokens` load Authlib, so import them only once it is needed."""
