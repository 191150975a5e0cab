//! The `tessera` command, as its users run it. One binary holds all tests, since linking is slow.

mod adopt;
mod allocate;
mod banks;
mod bytes;
mod checking;
mod classic;
mod compare;
mod compile;
#[cfg(target_arch = "x86_64")]
mod count;
mod explain;
mod fast;
mod filetests;
mod inputs;
mod local;
mod outputs;
mod parsers;
mod programs;
mod prologues;
mod run;
mod scripts;
mod support;
mod wasm_smith;
mod wasmtime;
