"""A server on loopback that the real W&B client can log to."""

import gzip
import json
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class WandbServer(ThreadingHTTPServer):
    """Accepts any key, and keeps each run's rows in ``history``."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.history = f"http://127.0.0.1:{self.server_port}", defaultdict(list)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        content = self.rfile.read(int(self.headers["Content-Length"]))
        body = json.loads(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
        answer = {}
        if self.path.endswith("/file_stream"):
            lines = (body.get("files") or {}).get("wandb-history.jsonl", {}).get("content", [])
            self.server.history[self.path.split("/")[-2]] += map(json.loads, lines)
        elif self.path == "/graphql":
            name = (body.get("variables") or {}).get("name")
            project = {"id": "1", "name": "sleepnets", "entity": {"id": "1", "name": "lab"}}
            run = {"id": "1", "name": name, "displayName": name, "project": project}
            viewer = {"id": "1", "entity": "lab", "username": "user", "flags": "{}"}
            answer = {"data": {"viewer": viewer, "upsertBucket": {"bucket": run, "inserted": True}}}
            answer["data"]["createRunFiles"] = {"runID": "1", "uploadHeaders": [], "files": []}
        self.send_response(200)
        self.send_header("Content-Length", str(len(text := json.dumps(answer).encode())))
        self.end_headers()
        self.wfile.write(text)

    def log_message(self, *_):
        pass
