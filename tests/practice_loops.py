"""The practice plant on a thread, and a relay of bytes in front of it that cuts the link at a chosen request."""

import queue
import socket
import threading
from contextlib import contextmanager, suppress

from plantloop.analysis.given_model import TypedModelSettings, type_model
from plantloop.live.links.simulated import Imperfections
from plantloop.live.safety.stopping import Stop
from plantloop.live.station.practice import PracticePlant
from plantloop.live.station.practice_pid import PracticeController

HOST = "127.0.0.1"


def practice_plant(expression="2*exp(-0.05*s)/(0.2*s+1)", flaws=None, **controller):
    """At rest with its output at 50 and its measurement at 60, in automatic."""
    model = type_model(TypedModelSettings(expression=expression, input_value=50, output_value=60)).model
    controller = PracticeController(**{"mode": "automatic"} | controller)
    return PracticePlant(model, Imperfections(**flaws or {}), controller, step=0.01)


@contextmanager
def serving(plant, protocols=("opcua", "modbus")):
    """Gives how it is served, by protocol. Any of `PROTOCOLS` will do, each on a free port of the loopback address."""
    stop, ready = Stop(), queue.SimpleQueue()
    thread = threading.Thread(
        target=plant.serve, args=(stop, ready.put), kwargs=dict.fromkeys(protocols, 0), daemon=True
    )
    thread.start()
    try:
        yield {way.connection.protocol: way for way in ready.get(timeout=120)}
    finally:
        stop.request()
        thread.join()


class Cutter:
    """`cut_at` counts requests from when it is called. That request is lost, or else only its answer."""

    def __init__(self, port):
        self._target = port
        self._front = socket.create_server((HOST, 0))
        self.port = self._front.getsockname()[1]
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        self._left, self.has_cut, self._stays_cut = None, False, False

    def cut_at(self, request, is_delivered, stays_cut):
        self._left, self._is_delivered, self._stays_cut = request, is_delivered, stays_cut

    def close(self):
        with suppress(OSError):
            self._front.shutdown(socket.SHUT_RDWR)
        self._front.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._front.accept()
                if self.has_cut and self._stays_cut:
                    client.close()
                else:
                    threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        loses_answer = threading.Event()

        def hang_up():
            for end in (client, server):
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)

        def answer():
            with suppress(OSError):
                while (data := server.recv(65536)) and not loses_answer.is_set():
                    client.sendall(data)
            hang_up()

        with client, socket.create_connection((HOST, self._target)) as server, suppress(OSError):
            answering = threading.Thread(target=answer, daemon=True)
            answering.start()
            while data := client.recv(65536):
                if self._left == 0:
                    self._left, self.has_cut = None, True
                    if not self._is_delivered:
                        break
                    loses_answer.set()
                elif self._left:
                    self._left -= 1
                server.sendall(data)
            hang_up()
            answering.join()
