"""Former home of `single_blas_thread`."""

from frames.core.threads import single_blas_thread

__all__ = ["single_blas_thread"]
