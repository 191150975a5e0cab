//! Prints gcd(1071, 462), computed in Cranelift's JIT by code that Tessera allocated.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, types::I32};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

fn build_gcd(function: &mut Function) {
    function.signature.params = vec![AbiParam::new(I32); 2];
    function.signature.returns = vec![AbiParam::new(I32)];
    let [entry, head, body, exit] = [(); 4].map(|()| function.dfg.make_block());
    let [x, y, a, b] =
        [entry, entry, head, head].map(|it| function.dfg.append_block_param(it, I32));
    let mut cursor = FuncCursor::new(function);
    cursor.insert_block(entry);
    cursor.ins().jump(head, &[x.into(), y.into()]);
    cursor.insert_block(head);
    cursor.ins().brif(b, body, &[], exit, &[]);
    cursor.insert_block(body);
    let remainder = cursor.ins().urem(a, b);
    cursor.ins().jump(head, &[b.into(), remainder.into()]);
    cursor.insert_block(exit);
    cursor.ins().return_(&[a]);
}

fn main() {
    let mut module = JITModule::new(JITBuilder::new(default_libcall_names()).unwrap());
    let mut context = module.make_context();
    build_gcd(&mut context.func);
    let id = module.declare_anonymous_function(&context.func.signature).unwrap();
    regalloc2::tessera::prove(|| module.define_function(id, &mut context)).unwrap().unwrap();
    module.finalize_definitions().unwrap();
    // SAFETY: the function has this signature and the platform's calling convention.
    let gcd: extern "C" fn(i32, i32) -> i32 =
        unsafe { std::mem::transmute(module.get_finalized_function(id)) };
    println!("{}", gcd(1071, 462));
}
