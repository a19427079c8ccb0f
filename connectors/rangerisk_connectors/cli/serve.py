"""`serve`."""

from rangerisk_connectors.cli.options import Config, Http, Store
from rangerisk_connectors.cli.output import log_as_a_service
from rangerisk_connectors.cli.run import stop_on_signal


def serve(store: Store = None, http: Http = None, config: Config = None) -> None:
    """The dashboard, the API and the metrics of a store, with no feed. It writes nothing."""
    stopping = stop_on_signal()
    log_as_a_service()

    from rangerisk_connectors.settings import load_settings
    from rangerisk_connectors.store.database import Database
    from rangerisk_connectors.web.server import serving
    from rangerisk_connectors.web.viewer import viewer_app

    settings = load_settings(config, store=store, http=http)
    with (
        Database(settings.store_url(), create=False) as database,
        serving(viewer_app(database, settings.policy()), settings),
    ):
        stopping.wait()
