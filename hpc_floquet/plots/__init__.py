"""Results in, figures out."""

from hpc_floquet.runtime.optional import require_libraries

require_libraries("Drawing", "matplotlib", "PIL")
