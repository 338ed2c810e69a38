//! Generated gRPC types and client of the meltwatch service.
