from monitor.conditioning.checks import pass_plain as pass_plain
from monitor.conditioning.checks import survey as survey
