//! Reads recorded builds and their scan commands.
