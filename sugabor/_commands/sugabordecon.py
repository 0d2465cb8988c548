"""sugabordecon: our sugabor under a name that CWP/SU does not use."""

from dataclasses import replace

from sugabor.commands import _sugabor

main = replace(_sugabor.main, manual=replace(_sugabor.MANUAL, name="sugabordecon"))
