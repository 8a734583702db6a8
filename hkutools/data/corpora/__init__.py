"""DATA folders, which the recipes take: importing, downloading and rendering corpora."""
