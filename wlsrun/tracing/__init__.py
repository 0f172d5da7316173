"""Which files the user's code reads, in this process and in its children. Start at trace.py."""

lazy from wlsrun.tracing.children import CHILD_OBSERVATION
lazy from wlsrun.tracing.digests import (
    ABSENT_DIGEST,
    InputFiles,
    expand_glob,
    find_changed_files,
    hash_input,
    is_glob,
)
lazy from wlsrun.tracing.file_references import (
    find_absolute_paths,
    find_included_names,
    find_path_candidates,
    read_file_head,
    read_text_head,
)
lazy from wlsrun.tracing.observer import is_library, observe_for_parent
lazy from wlsrun.tracing.scripts import SCRIPT_SUFFIXES, find_suffix_globs, is_script
lazy from wlsrun.tracing.trace import FileTrace, trace_function_calls
lazy from wlsrun.tracing.traced_file import TracedFile
