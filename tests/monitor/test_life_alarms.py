from tests.sites import IN_MPA, Bench


def test_a_static_overload_raises_one_critical_alarm_that_outlasts_a_restart():
    bench = Bench(f'{IN_MPA}\nmean_stress = "goodman:rm=500"')
    bench.feed([0, 499, 0, 10, 0])
    assert bench.changes() == []
    bench.feed([510, 0, 10, 0])
    assert bench.changes() == ["raised"]
    assert (bench.heard[0]["name"], bench.heard[0]["severity"]) == ("overload", "critical")
    bench.restart()
    bench.feed([10, 0, 520, 0, 10])
    assert bench.changes() == ["raised"]


def test_life_used_is_a_share_of_the_allowable_sum():
    bench = Bench(f"{IN_MPA}\nallowable = 1e-5", '[alarms.half]\nmetric = "life_used"\nabove = 0.5')
    bench.feed([0, 100] * 4)  # 1e-6 a cycle
    assert bench.changes() == []
    bench.feed([0, 100] * 3)
    assert bench.changes() == ["raised"]
