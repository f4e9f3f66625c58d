import pytest

from monitor.counting import counter, reference


@pytest.fixture(scope="module", params=["compiled", "reference"])
def kernel(request):
    """Runs a test on each kernel. Its scope is the module because Hypothesis refuses a narrower one."""
    if request.param == "compiled" and counter.Kernel is reference.Kernel:
        pytest.skip("the kernel is not compiled")
    return request.param


@pytest.fixture(autouse=True)
def _reference_where_asked(request, monkeypatch):
    """For one test at a time, or the module's other tests would compare the reference kernel with itself."""
    if "kernel" in request.fixturenames and request.getfixturevalue("kernel") == "reference":
        monkeypatch.setattr(counter, "Kernel", reference.Kernel)
        monkeypatch.setattr(counter, "count_rows", reference.count_rows)
