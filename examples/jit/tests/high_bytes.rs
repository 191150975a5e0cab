//! With the feature `drop-in`, `tessera-bytes` and the usual way of compiling share one process.

#![cfg(target_arch = "x86_64")]

use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, MemFlagsData};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use tessera_jit_example::{cascade, compile};

const COUNT: usize = 15;

/// Reverses fifteen bytes in place. With their address, that is two values more than registers.
fn build_reverse(function: &mut Function, module: &JITModule) {
    function.signature.params.push(AbiParam::new(I64));
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(function, &mut scratch);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let (address, flags) = (builder.block_params(entry)[0], MemFlagsData::new());
    let bytes: Vec<_> =
        (0..COUNT as i32).map(|offset| builder.ins().load(I8, flags, address, offset)).collect();
    for (offset, &byte) in (0..).zip(bytes.iter().rev()) {
        builder.ins().store(flags, byte, address, offset);
    }
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
    builder.finalize(module.target_config());
}

#[test]
fn other_functions_still_reach_the_drop_in() {
    let settings = [("unwind_info", "false")];
    let builder = JITBuilder::with_flags(&settings, default_libcall_names()).unwrap();
    let mut module = JITModule::new(builder);
    let mut context = module.make_context();
    context.set_disasm(true);
    build_reverse(&mut context.func, &module);
    let id = module.declare_anonymous_function(&context.func.signature).unwrap();
    let code = tessera_bytes::define_function(&mut module, id, &mut context, &Default::default());
    assert!(code.unwrap().vcode.unwrap().contains("rewritten as"));
    module.finalize_definitions().unwrap();
    let address = module.get_finalized_function(id);
    // SAFETY: the function has this signature, and touches `COUNT` bytes.
    let reverse =
        unsafe { std::mem::transmute::<*const u8, extern "C" fn(&mut [u8; COUNT])>(address) };
    let mut bytes = *b"abcdefghijklmno";
    reverse(&mut bytes);
    assert_eq!(&bytes, b"onmlkjihgfedcba");

    // The hook of `tessera-bytes` is installed by now.
    let compiled = regalloc2::tessera::prove(|| compile(&[])).unwrap().unwrap();
    assert_eq!((compiled.run)(9), cascade(9));
}
