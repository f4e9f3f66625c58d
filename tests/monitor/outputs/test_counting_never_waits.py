import socket

from tests.sites import MQTT, send_blocks
from tests.support import until


def test_counting_goes_on_while_every_output_hangs(site, mosquitto):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        outputs = {"influxdb": f'"http://{address}"\ndatabase = "d"', "mqtt": f'"mqtt://{address}"'}
        outputs["webhook"] = f'"http://{address}"'
        rest = "".join(f"[outputs.{name}]\nurl = {keys}\n" for name, keys in outputs.items())
        site.configure(MQTT.format(mosquitto.url), rest=rest + '[alarms.high]\nmetric = "stress"\nabove = 50')
        site.start()
        for seq in range(5):
            send_blocks(mosquitto, [[0, 100, 0]], seq)
            until(lambda seq=seq: site.figure("samples") == 3 * (seq + 1))
        assert all(output["queued"] >= 8 for output in site.saved()["outputs"].values())
