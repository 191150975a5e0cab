//! What natively executed filetests may call: Cranelift's libcalls, and a way to throw.

use crate::codegen::clif::Compiled;
use cranelift_codegen::FinalizedMachExceptionHandler as Catch;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::CString;
use wasmtime_unwinder::{Frame, Handler, UnwindHost};

/// The names and addresses of the functions that the C library may lack.
pub fn symbols() -> Vec<(&'static str, *const u8)> {
    macro_rules! libcall {
        ($name:literal, $float:ident :: $method:ident ($($argument:ident),*)) => {{
            extern "C" fn call($($argument: $float),*) -> $float {
                $float::$method($($argument),*)
            }
            ($name, call as *const u8)
        }};
    }
    vec![
        libcall!("ceilf", f32::ceil(x)),
        libcall!("ceil", f64::ceil(x)),
        libcall!("floorf", f32::floor(x)),
        libcall!("floor", f64::floor(x)),
        libcall!("truncf", f32::trunc(x)),
        libcall!("trunc", f64::trunc(x)),
        libcall!("nearbyintf", f32::round_ties_even(x)),
        libcall!("nearbyint", f64::round_ties_even(x)),
        libcall!("fmaf", f32::mul_add(x, y, z)),
        libcall!("fma", f64::mul_add(x, y, z)),
        #[cfg(target_arch = "x86_64")]
        ("__cranelift_x86_pshufb", shuffle_bytes as *const u8),
        ("__cranelift_throw", throw as *const u8),
    ]
}

/// Whether native code can call a function of this name: one of ours, or the C library's.
pub fn is_in_runtime(name: &str) -> bool {
    // SAFETY: the pointer is to a live C string.
    let is_loaded =
        |name: CString| !unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }.is_null();
    symbols().iter().any(|symbol| symbol.0 == name) || CString::new(name).is_ok_and(is_loaded)
}

/// `pshufb`, for processors without SSSE3.
#[cfg(target_arch = "x86_64")]
#[allow(
    improper_ctypes_definitions,
    reason = "Cranelift passes vectors in XMM registers, as C does"
)]
extern "C" fn shuffle_bytes(
    table: std::arch::x86_64::__m128i,
    indices: std::arch::x86_64::__m128i,
) -> std::arch::x86_64::__m128i {
    // SAFETY: any 16 bytes are valid as either type.
    let [table, indices]: [[u8; 16]; 2] = unsafe { std::mem::transmute([table, indices]) };
    let bytes = indices.map(|index| if index < 0x80 { table[usize::from(index & 15)] } else { 0 });
    // SAFETY: as above.
    unsafe { std::mem::transmute(bytes) }
}

/// A `try_call`.
struct CallSite {
    /// The address of its function.
    function: usize,
    /// How far the stack pointer is below the frame pointer.
    frame_bytes: usize,
    catches: Vec<Catch>,
}

thread_local! {
    /// By return address.
    static CALL_SITES: RefCell<HashMap<usize, CallSite>> = RefCell::default();
}

/// Tells `throw` about the functions that this thread runs next, each with its address.
pub fn set_call_sites<'a>(functions: impl Iterator<Item = (&'a Compiled, usize)>) {
    let mut sites = HashMap::new();
    for (compiled, function) in functions {
        for site in compiled.code.buffer.call_sites() {
            let Some(frame_bytes) = site.frame_offset.map(|bytes| bytes as usize) else { continue };
            let catches = site.exception_handlers.to_vec();
            sites.insert(
                function + site.ret_addr as usize,
                CallSite { function, frame_bytes, catches },
            );
        }
    }
    CALL_SITES.set(sites);
}

/// The address and stack pointer of the frame's handler for `tag`.
fn find_handler(frame: &Frame, tag: u32) -> Option<(usize, usize)> {
    CALL_SITES.with_borrow(|sites| {
        let site = sites.get(&frame.pc())?;
        let offset = site.catches.iter().find_map(|catch| match *catch {
            Catch::Tag(caught, offset) if caught.as_u32() == tag => Some(offset),
            Catch::Default(offset) => Some(offset),
            _ => None,
        })?;
        Some((site.function + offset as usize, frame.fp() - site.frame_bytes))
    })
}

/// Resumes at the nearest handler for `tag` between two frames. The name and the parameters are
/// the ones that Cranelift's own filetests expect.
unsafe extern "C" fn throw(
    entry_frame: usize,
    exit_frame: usize,
    exit_address: usize,
    tag: u32,
    first_payload: usize,
    second_payload: usize,
) -> ! {
    let in_frame = |frame: &Frame| find_handler(frame, tag);
    // SAFETY: the caller names two frames of a chain of Cranelift frames with frame pointers.
    match unsafe { Handler::find(&UnwindHost, in_frame, exit_address, exit_frame, entry_frame) } {
        // SAFETY: the handler's frame is live, and nothing between here and there needs dropping.
        Some(handler) => unsafe { handler.resume_tailcc(first_payload, second_payload) },
        None => {
            eprintln!("nothing catches the exception with tag {tag}");
            std::process::abort()
        }
    }
}
