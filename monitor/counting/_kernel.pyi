from monitor.counting.twin import Kernel as Kernel
