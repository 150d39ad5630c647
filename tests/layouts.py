"""The ways in which the same numbers can lie in memory."""

import pickle

import cloudpickle
import numpy as np
from scipy import sparse


def unaligned(array):
    memory = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    memory[:] = array
    return memory


def after_sending(value):
    """A copy as a cluster may deliver it, with each array at an odd address in a message."""
    buffers = []
    message = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    memory = [unaligned(np.frombuffer(buffer.raw(), np.uint8)) for buffer in buffers]
    return pickle.loads(message, buffers=memory)


def with_arrays(X, form, index_type):
    X = sparse.csr_array(X)
    X.data, X.indices = form(X.data), form(X.indices.astype(index_type))
    X.indptr = form(X.indptr.astype(index_type))
    return X


FORMS = {
    "read-only": lambda array: np.broadcast_to(array, array.shape),
    "Fortran": np.asfortranarray,
    "strided": lambda array: array.repeat(2, axis=-1)[..., ::2],
    "unaligned": unaligned,
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "named byte order": lambda array: array.view(array.dtype.newbyteorder().newbyteorder()),
}
