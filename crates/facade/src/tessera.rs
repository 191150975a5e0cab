//! The drop-in: allocates with Tessera when no hook is installed.
