"""Settings for a throwaway Superset that talks to nothing outside this machine."""

import os

SECRET_KEY = os.environ["SUPERSET_SECRET_KEY"]
WTF_CSRF_ENABLED = False
RATELIMIT_ENABLED = False

# Superset's pages load a telemetry pixel, which its own policy lets through.
TALISMAN_CONFIG = {
    "content_security_policy": {
        "default-src": ["'self'", "'unsafe-inline'", "'unsafe-eval'", "blob:", "data:"]
    },
    "force_https": False,
    "session_cookie_secure": False,
}
