"""A small imitation of pretix's API on loopback, which can also be made to misbehave.

The tests that need no fault run against a real pretix as well, which keeps this honest; see conftest.py.
"""

import json
import threading
from collections import Counter, defaultdict
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from urllib.parse import parse_qsl, urlsplit

TOKEN = "a-secret-token"
PAGE = 50
TERMS = {"price": None, "disabled": False, "available_from": None, "available_until": None}
DEFAULTS = {
    "items": {"active": True, "admission": False, "variations": []},
    "subevents": {
        "active": False,
        "item_price_overrides": [],
        "variation_price_overrides": [],
        "comment": None,
    },
    "quotas": {
        "subevent": None,
        "variations": [],
        "closed": False,
        "close_when_sold_out": False,
        "release_after_exit": False,
    },
}


def now():
    return datetime.now(UTC).isoformat()


def moment(text):
    return datetime.fromisoformat(text)


class Imitation:
    def __init__(self):
        self.events, self.tables, self.ids = {}, defaultdict(dict), count(1)
        self.requests = []
        self.faults = []
        """Functions of a method, a path and `serve`. The first that returns a reply gives it in the shop's place."""
        self.lock = threading.RLock()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (Handler,), {"shop": self}))
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.server.shutdown()
        self.server.server_close()

    def writes(self):
        return [each for each in self.requests if each[0] not in ("GET", "OPTIONS")]

    def serve(self, method, parts, query, body):
        if not parts and "layout" in body:
            return 201, {"id": next(self.ids)}
        if not parts:
            self.events[body["slug"]] = body | {"settings": {}}
            return 201, body
        if parts[0] not in self.events:
            return 403, {"detail": "You do not have permission to perform this action."}
        slug, kind, key, *rest = [*parts, None, None, None]
        if kind in (None, "settings"):
            target = self.events[slug]["settings"] if kind else self.events[slug]
            target.update(body or {})
            return 200, target
        table = self.tables[slug, kind]
        if method == "OPTIONS":
            return 200, {"actions": {"POST": {}}}
        if key is None:
            return self.listed(kind, table, query) if method == "GET" else self.create(slug, kind, body)
        if (found := table.get(key)) is None:
            return 404, {"detail": "Not found."}
        if rest[0] == "availability":
            sold = self.sold(slug, found)
            return 200, {"paid_orders": sold["p"], "pending_orders": sold["n"]}
        if kind == "orders" and method == "POST":
            return self.change(slug, found, rest[0], body or {})
        if rest[0] == "variations":
            found = next(each for each in found["variations"] if str(each["id"]) == rest[1])
        if method == "DELETE":
            del table[key]
            return 204, None
        found.update(self.completed(body or {}))
        return 200, found

    def completed(self, body):
        lists = {
            name: [TERMS | each for each in own] for name, own in body.items() if name.endswith("_overrides")
        }
        return body | lists

    def listed(self, kind, table, query):
        rows, generated = list(table.values()), now()
        if kind == "orders":
            rows.sort(key=lambda each: moment(each["last_modified"]))
        if since := query.get("modified_since"):
            rows = [each for each in rows if moment(each["last_modified"]) >= moment(since)]
        if since := query.get("date_from_after"):
            rows = [each for each in rows if moment(each["date_from"]) >= moment(since)]
        if dates := set(filter(None, query.get("subevent", query.get("subevent__in", "")).split(","))):
            rows = [
                each
                for each in rows
                if any(str(p["subevent"]) in dates for p in each.get("positions", [each]))
            ]
        end = int(query.get("page", 1)) * PAGE
        if end > PAGE and end - PAGE >= len(rows):
            return 404, {"detail": "Invalid page."}
        # A shop behind a proxy often names the wrong host in its links.
        following = "http://elsewhere.invalid/" if end < len(rows) else None
        page = {"count": len(rows), "next": following, "results": rows[end - PAGE : end]}
        return 200, page, {"X-Page-Generated": generated}

    def create(self, slug, kind, body):
        key = next(self.ids)
        row = DEFAULTS.get(kind, {}) | self.completed(body) | {"id": key}
        if kind == "items":
            row["variations"] = [
                {"id": next(self.ids), "default_price": None} | each for each in row["variations"]
            ]
        if kind == "orders":
            blank = {"variation": None, "subevent": None, "canceled": False}
            positions = [blank | each | {"id": next(self.ids)} for each in body["positions"]]
            if not body.get("force") and not self.has_room(slug, positions):
                return 400, {"positions": ["There is not enough quota."]}
            row |= {"code": str(key), "positions": positions, "datetime": now(), "last_modified": now()}
        self.tables[slug, kind][str(key)] = row
        return 201, row

    def lists(self, quota, position):
        has_it = position["variation"] in quota["variations"] if position["variation"] else True
        return has_it and position["item"] in quota["items"] and position["subevent"] == quota["subevent"]

    def sold(self, slug, quota):
        orders = self.tables[slug, "orders"].values()
        return Counter(
            o["status"] for o in orders for p in o["positions"] if not p["canceled"] and self.lists(quota, p)
        )

    def has_room(self, slug, positions):
        quotas = self.tables[slug, "quotas"].values()
        for quota in quotas:
            if (asked := sum(self.lists(quota, each) for each in positions)) and quota["size"] is not None:
                sold = self.sold(slug, quota)
                if sold["n"] + sold["p"] + asked > quota["size"]:
                    return False
        return all(any(self.lists(quota, each) for quota in quotas) for each in positions)

    def change(self, slug, order, action, body):
        by_id = {each["id"]: each for each in order["positions"]}
        if body.get("cancellation_fee"):
            body = {"cancel_positions": [{"position": key} for key in by_id]}
        elif action != "change":
            statuses = {"mark_paid": "p", "mark_expired": "e", "mark_canceled": "c", "deny": "c"}
            order["status"] = statuses.get(action, "n")
        for each in body.get("cancel_positions", ()):
            by_id[each["position"]]["canceled"] = True
        for each in body.get("patch_positions", ()):
            by_id[each["position"]].update(each["body"])
        if split := [by_id[each["position"]] for each in body.get("split_positions", ())]:
            order["positions"] = [each for each in order["positions"] if each not in split]
            code = str(next(self.ids))
            self.tables[slug, "orders"][code] = order | {
                "code": code,
                "positions": split,
                "last_modified": now(),
            }
        order["last_modified"] = now()
        return 200, order


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        address, shop = urlsplit(self.path), self.shop
        path = address.path.partition("/events/")[2]
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")

        def serve():
            with shop.lock:
                status, content, *headers = shop.serve(
                    self.command, path.split("/")[:-1], dict(parse_qsl(address.query)), body
                )
                return status, json.loads(json.dumps(content)), *headers

        if self.headers["User-Agent"] == "the organiser":
            reply = serve()
        elif self.headers["Authorization"] != f"Token {TOKEN}":
            reply = 401, {"detail": "Invalid token."}
        else:
            shop.requests.append((self.command, path))
            reply = (
                next(filter(None, (fault(self.command, path, serve) for fault in shop.faults)), None)
                or serve()
            )
        if reply == "lost":
            self.close_connection = True
            return
        status, content, headers = (*reply, {})[:3]
        data = b"" if content is None else json.dumps(content).encode()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(data)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PATCH = do_DELETE = do_OPTIONS = answer

    def log_message(self, *_):
        pass
