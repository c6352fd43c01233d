"""The onnxruntime back end."""

from breathcam.errors import InputError, reason
from breathcam.frame import Array
from breathcam.inference.model import Model
from breathcam.inference.offline_cores import hide_if_needed

hide_if_needed()
import onnxruntime  # noqa: E402


def open_session(graph: bytes, threads: int = 1) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    # One pass a second: a thread that spins while it waits costs more than the pass.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


class OnnxRuntime:
    name = "onnxruntime"
    note = ""

    def __init__(self, model: Model, threads: int = 1) -> None:
        try:
            self._session = open_session(model.data, threads)
        except Exception as error:  # its exceptions share no narrower base
            raise InputError(
                f"onnxruntime cannot load {model.path}: {reason(error)}; upgrade onnxruntime"
            ) from error

    def run(self, inputs: dict[str, Array]) -> list[Array]:
        return self._session.run(None, inputs)

    def close(self) -> None:
        pass
