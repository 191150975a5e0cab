//! An ordinary Cranelift JIT. Nothing in this file knows of Tessera.

use anyhow::{Context, Result};
use cranelift_codegen::ir::{AbiParam, BlockArg, InstBuilder, Value, types::I64};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

/// More sums than any target has registers, so that the allocator must spill.
const SUMS: usize = 40;

/// Adds a counter that falls from `rounds` to 1 to the first of many sums, and each sum to the
/// next. Returns the last.
pub fn cascade(rounds: u64) -> u64 {
    let mut sums = [0; SUMS];
    for mut carry in (1..=rounds).rev() {
        for sum in &mut sums {
            carry = carry.wrapping_add(*sum);
            *sum = carry;
        }
    }
    sums[SUMS - 1]
}

/// [`cascade`] as machine code, which stays mapped until the process ends.
pub struct Compiled {
    /// The function.
    pub run: extern "C" fn(u64) -> u64,
    /// Its bytes.
    pub code: Vec<u8>,
}

/// Compiles [`cascade`] for the host, with these Cranelift settings.
pub fn compile(settings: &[(&str, &str)]) -> Result<Compiled> {
    let mut module = JITModule::new(JITBuilder::with_flags(settings, default_libcall_names())?);
    let mut context = module.make_context();
    context.func.signature.params.push(AbiParam::new(I64));
    context.func.signature.returns.push(AbiParam::new(I64));
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    build_cascade(&mut builder);
    builder.finalize(module.target_config());

    let id = module.declare_anonymous_function(&context.func.signature)?;
    module.define_function(id, &mut context)?;
    module.finalize_definitions()?;
    let code = context.compiled_code().context("Cranelift kept no code")?.code_buffer().to_vec();
    let address = module.get_finalized_function(id);
    // SAFETY: the code has this signature in the host's calling convention, and dropping a module
    // does not unmap its code.
    let run = unsafe { std::mem::transmute::<*const u8, extern "C" fn(u64) -> u64>(address) };
    Ok(Compiled { run, code })
}

fn build_cascade(builder: &mut FunctionBuilder<'_>) {
    let [entry, header, body, exit] = [(); 4].map(|()| builder.create_block());
    builder.append_block_params_for_function_params(entry);
    let counter = builder.append_block_param(header, I64);
    let sums: Vec<Value> = (0..SUMS).map(|_| builder.append_block_param(header, I64)).collect();

    builder.switch_to_block(entry);
    let mut arguments = vec![BlockArg::from(builder.ins().iconst(I64, 0)); 1 + SUMS];
    arguments[0] = builder.block_params(entry)[0].into();
    builder.ins().jump(header, &arguments);

    builder.switch_to_block(header);
    builder.ins().brif(counter, body, &[], exit, &[]);

    builder.switch_to_block(body);
    let one = builder.ins().iconst(I64, 1);
    let mut arguments = vec![BlockArg::from(builder.ins().isub(counter, one))];
    let mut carry = counter;
    for &sum in &sums {
        carry = builder.ins().iadd(carry, sum);
        arguments.push(carry.into());
    }
    builder.ins().jump(header, &arguments);

    builder.switch_to_block(exit);
    builder.ins().return_(&[sums[SUMS - 1]]);
    builder.seal_all_blocks();
}
