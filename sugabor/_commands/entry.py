"""Entry points. Each imports its command only after the process is set up."""

from functools import partial

from suflows._launch import launch

sugabor = partial(launch, "sugabor.commands._handover")
sugabordecon = partial(launch, "sugabor.commands._sugabordecon")
suqsyn = partial(launch, "sugabor.commands._suqsyn")
sugaborqc = partial(launch, "sugabor.commands._sugaborqc")
suqfit = partial(launch, "sugabor.commands._suqfit")
sugaborsc = partial(launch, "sugabor.commands._sugaborsc")
