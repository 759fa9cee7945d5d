"""Workbooks: .xlsx, .xlsb, .xls and .ods.

Calamine reads the values fast, but shows an error as an empty cell and knows no formats. So each format has a module
that finds those `Marks` beside it.
"""
