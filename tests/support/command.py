"""The `trialhelm` command, run in this process."""

from typer.testing import CliRunner

from service.cli.app import app


def run(*arguments, url=""):
    environment = {"TRIALHELM_DATABASE_URL": url}
    return CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)


def verified(url, *arguments):
    result = run("verify", *arguments, url=url)
    assert (result.exit_code, "ok  " in result.output) == (0, True), result.output
    return result.output
