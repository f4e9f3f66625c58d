from benchmarks import fleet


def test_no_monitor_disturbs_another(tmp_path, mosquitto, influxdb):
    statuses = fleet.trial(tmp_path, mosquitto, influxdb, monitors=4, flood=200, interval=0.2)
    assert len(set(statuses)) == 4
