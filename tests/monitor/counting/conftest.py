import pytest

from monitor.counting import counter, twin


@pytest.fixture(scope="module", params=["compiled", "twin"])
def kernel(request):
    """Runs a test on each kernel."""
    if request.param == "compiled" and counter.Kernel is twin.Kernel:
        pytest.skip("the kernel is not compiled")
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "twin":
            patch.setattr(counter, "Kernel", twin.Kernel)
        yield
