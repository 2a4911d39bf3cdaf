"""Runs in pretix's own environment, in its data folder: `pretix_site.py prepare ORGANIZER`, or `serve PORT`."""

import importlib
import sys

import django
from django.conf import settings
from django.core.management import call_command


def refuse_connections(event: str, _arguments: object) -> None:
    if event == "socket.connect":
        raise PermissionError("the trial's pretix connects to nothing")


def configure() -> None:
    """Take pretix's settings for production, less its mail."""
    values = {
        name: value
        for name, value in vars(importlib.import_module("pretix.settings")).items()
        if name.isupper()
    }
    values["EMAIL_BACKEND"] = "django.core.mail.backends.dummy.EmailBackend"
    # pretix locks a quota only on PostgreSQL. On SQLite, orders take turns if each transaction begins as a writer.
    values["DATABASES"]["default"]["OPTIONS"] = {
        "transaction_mode": "IMMEDIATE",
        "timeout": 60,
        "init_command": "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF",
    }
    settings.configure(**values)
    django.setup()


def prepare(slug: str) -> None:
    from django.apps import apps
    from django_scopes import scopes_disabled
    from pretix.base.models import Organizer
    from pretix.base.settings import GlobalSettingsObject

    # The tables are made straight from the models, as in pretix's own tests. Its migrations take minutes.
    settings.MIGRATION_MODULES = {app.label: None for app in apps.get_app_configs()}
    call_command("migrate", run_syncdb=True, skip_checks=True, verbosity=0)
    GlobalSettingsObject().settings.update_check_perform = False
    with scopes_disabled():
        organizer = Organizer.objects.create(name=slug.title(), slug=slug)
        team = organizer.teams.create(
            name="Owners", all_events=True, all_event_permissions=True, all_organizer_permissions=True
        )
        for name in ("organizer", "controller"):
            team.tokens.create(name=name)


def serve(port: str) -> None:
    from django.core.servers.basehttp import run
    from pretix.wsgi import application

    run("127.0.0.1", int(port), application, threading=True)


if __name__ == "__main__":
    sys.addaudithook(refuse_connections)
    configure()
    {"prepare": prepare, "serve": serve}[sys.argv[1]](sys.argv[2])
