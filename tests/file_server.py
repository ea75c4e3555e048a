"""A web server on loopback for a folder's files. It lists nothing, and fails on demand."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class FileServer:
    """Set these attributes at any time.

    ranges   whether it honours a Range header
    missing  the status of a file that is not there, which on S3 is 403
    fault    a function of a request's path and length that gives None, a status, "drop" for no
             reply, or "cut" for half of one

    `sent` lists the path and the bytes of each reply, and `headers` those of each request.
    """

    def __init__(self, folder):
        self.folder, self.ranges, self.missing, self.fault = folder, True, 404, lambda *_: None
        self.sent, self.headers = [], []
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.files, self._http.handle_error = self, lambda *_: None
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._http.shutdown()
        self._http.server_close()

    @property
    def bytes_sent(self):
        return sum(size for _, size in self.sent)


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        files, name = self.server.files, unquote(self.path).lstrip("/")
        files.headers.append(self.headers)
        if not (path := files.folder / name).is_file():
            return self.send_error(files.missing)
        size = path.stat().st_size
        asked = files.ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        start, stop = (int(asked[1]), min(int(asked[2]) + 1, size)) if asked else (0, size)
        fault = 416 if asked and start >= size else files.fault(name, stop - start)
        if fault == "drop":
            return None
        if isinstance(fault, int):
            return self.send_error(fault)
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(stop - start))
        if asked:
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
        self.end_headers()
        with path.open("rb") as file:
            file.seek(start)
            body = file.read((stop - start) // (2 if fault == "cut" else 1))
        files.sent.append((name, len(body)))
        return self.wfile.write(body)
