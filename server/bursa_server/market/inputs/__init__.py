"""All that can go into the market: commands, operator actions and settings.

The journal stores these structs as they are, so they are a file format. A field may be appended,
with a default; none may be moved, removed or given another meaning, and no class renamed. Each
struct checks its own bounds as it is decoded, so the rules never meet an absurd value.
"""
